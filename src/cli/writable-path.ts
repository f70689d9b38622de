import { access, constants, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { Refusal } from '../runtime/errors.js';

/** Finds out before the work, and not after it, that its result has nowhere to go. */
export async function writablePath(path: string, what: string): Promise<string> {
  const file = resolve(path);
  const refuse = (problem: string): never => {
    throw new Refusal('not_writable', `The ${what} cannot be written to ${path}: ${problem}.`);
  };
  if ((await stat(file).catch(() => undefined))?.isDirectory())
    refuse('that is a folder, so add a file name');
  const folder = await stat(dirname(file)).catch(() => undefined);
  if (!folder?.isDirectory()) refuse('its folder does not exist');
  await access(dirname(file), constants.W_OK).catch(() =>
    refuse('its folder may not be written to'),
  );
  return file;
}
