import { decide } from '../../src/evolution/shape/decide.js';

const DESTRUCTIVE = {
  id: 'it',
  kind: 'background',
  store: { kind: 'mongodb', service: null },
  introduced: '3.9',
  deprecated: '4.0',
  nonDestructive: false,
};
const CHANGE = { kind: 'change', nonDestructive: true, deprecated: null };

test.each([
  [{ progress: 0 }, { appVersion: '4.0' }, {}, 'up'],
  [{ progress: 0.5 }, { appVersion: '10' }, {}, 'up'],
  [{ progress: undefined }, { appVersion: '4.0' }, {}, 'up'],
  [{ progress: 1 }, { appVersion: '4.0' }, { obstacle: 'global' }, 'nothing'],
  [{ progress: null }, { appVersion: '4.0' }, { obstacle: 'global' }, 'nothing'],
  [{ progress: 0 }, { appVersion: '3.10' }, {}, 'nothing'],
  [{ progress: 1 }, { appVersion: '3.8' }, {}, 'down'],
  [{ progress: 1, neverRan: true }, { appVersion: '3.8' }, {}, 'nothing'],
  [{ progress: 1, nonDestructive: true }, { appVersion: '3.8' }, {}, 'nothing'],
  [{ progress: 0 }, { appVersion: '4.0' }, { obstacle: 'shared' }, 'refuse'],
  [{ progress: 0 }, { appVersion: '4.0' }, { obstacle: 'shared', allowMismatch: true }, 'warn'],
  [{ ...CHANGE, progress: 1 }, { appVersion: '3.8', change: 'open' }, {}, 'down'],
  [{ ...CHANGE, progress: 1 }, { appVersion: '3.8', change: 'not_started' }, {}, 'nothing'],
  [{ ...CHANGE, progress: 0 }, { appVersion: '5', change: 'open' }, {}, 'nothing'],
  [{ ...CHANGE, progress: 0 }, { appVersion: '5', change: 'confirmed' }, {}, 'up'],
  [{ ...CHANGE, progress: 0 }, { appVersion: '5', change: 'contracted' }, {}, 'refuse'],
  [{ ...CHANGE, progress: 1, contracted: true }, { appVersion: '3.8' }, {}, 'refuse'],
  [{ progress: 1 }, { appVersion: null }, { obstacle: 'global' }, 'warn'],
  [{ progress: 0 }, { appVersion: 'latest', progress: 1 }, {}, 'warn'],
  [{ progress: undefined }, { appVersion: null, progress: 1 }, {}, 'warn'],
  [{ progress: undefined }, { appVersion: null }, {}, 'nothing'],
  [{ progress: 1 }, { appVersion: null, progress: 1 }, {}, 'nothing'],
  [{ progress: null }, { appVersion: null, progress: 1 }, {}, 'nothing'],
])('%j arriving at %j with %j: %s', (state, destination, job, expected) => {
  const verdict = decide({ ...DESTRUCTIVE, ...state }, destination, job);
  expect(verdict.direction ?? verdict.action).toBe(expected);
});
