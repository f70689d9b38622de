/** Ends the process once its output is out. Users' files may have left a timer or a socket open. */
export async function exit(code: number): Promise<never> {
  for (const stream of [process.stdout, process.stderr]) {
    await new Promise((flushed) => stream.write('', flushed));
  }
  process.exit(code);
}
