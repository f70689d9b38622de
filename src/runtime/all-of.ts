/** `Promise.all` that fails only when all have stopped, so that none goes on behind our back. */
export async function allOf<Result>(running: Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(running);
  return Promise.all(running);
}
