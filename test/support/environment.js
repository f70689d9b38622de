import { TestEnvironment } from 'jest-environment-node';

/** Runs what `afterTestFile` collected, newest first, after the file's own `afterAll` hooks. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.testFileCleanups = [];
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
