import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// Each use of a global in Jest's sandbox goes through a proxy, which makes tight loops many times
// slower. A variable of the same name is found first, and costs nothing.
const HOT_GLOBALS = `Array, ArrayBuffer, BigInt, Boolean, Buffer, DataView, Date, Error, JSON, Map,
  Math, Number, Object, Promise, Reflect, RegExp, Set, String, Symbol, Uint8Array, WeakMap`;

/** Runs what `afterTestFile` collected, newest first, after the file's own `afterAll` hooks. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.testFileCleanups = [];
    this.global.importOutsideJest = (name) => import(name);
    // Dates pass between the tests and the shared packages, and both ask `instanceof`.
    this.global.Date = Date;
    runInContext(`let { ${HOT_GLOBALS} } = globalThis;`, this.context);
  }

  async handleTestEvent(event, state) {
    if (event.name !== 'run_finish') return;
    for (const cleanup of this.global.testFileCleanups.reverse()) {
      try {
        await cleanup();
      } catch (error) {
        state.unhandledErrors.push(error);
      }
    }
  }
}
