import { setFlagsFromString } from 'node:v8';

const FLAG = '--heap-growing-percent';

/**
 * V8 counts new buffers against the heap's room to grow, and after an idle spell it leaves little
 * room. A job then sets off a full collection for every few batches, and reads at half its speed.
 * This holds for the whole process, so it is for the commands to call and not for the library.
 */
export function leaveRoomForBuffers(): void {
  const isChosen = process.execArgv.some((flag) => flag.replaceAll('_', '-').startsWith(FLAG));
  if (!isChosen) setFlagsFromString(`${FLAG}=150`);
}
