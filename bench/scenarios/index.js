import * as shapes from '../shapes.js';
import {
  cloneByIndexedKey,
  cloneInOneDatabase,
  cloneToAnotherServer,
  copyToAnotherServer,
} from './clone.js';
import { insertMany } from './insert-many.js';
import { linkedScenarios } from './linked.js';
import { maskedScenarios } from './masked.js';
import { mongoExport, mongoImport } from './mongo-export.js';
import { mongoTools } from './mongo-tools.js';
import { liveMove, smallLiveMove } from './move.js';
import { neighbourScenarios } from './neighbour.js';
import { tenantDump, tenantImport } from './tenant-archive.js';
import { tenfoldScenarios } from './tenfold.js';

/**
 * The scenarios of a group take turns on one tenant. A scenario is `{name, title, run(rig), peer?,
 * whyNot?(), runsOnce?}`. `run` checks its own result, leaves `rig.source` as it was, and gives `{seconds,
 * cpuSeconds?, job?, freeze?, latenciesMs?, documents?, peakBytes?, note?}`.
 */
export const GROUPS = [
  {
    name: 'peers',
    title: 'Against the peers',
    shape: shapes.standard,
    scenarios: [
      cloneToAnotherServer,
      copyToAnotherServer,
      cloneInOneDatabase,
      mongoTools,
      liveMove,
      { ...tenantDump, peer: mongoExport.name },
      mongoExport,
      { ...tenantImport, peer: mongoImport.name },
      mongoImport,
      insertMany,
    ],
  },
  {
    name: 'moves',
    title: 'A smaller move',
    shape: shapes.standard,
    scenarios: [smallLiveMove],
  },
  { name: 'masking', title: 'Masking', shape: shapes.standard, scenarios: maskedScenarios },
  shapeGroup('one-collection', 'One huge collection', shapes.oneCollection),
  shapeGroup('tiny-collections', '2,000 tiny collections', shapes.tinyCollections),
  // mongorestore did not end on these, so the plain copy is the peer.
  shapeGroup('large-documents', 'Documents of 16 MB', shapes.largeDocuments, [
    { ...insertMany, isBaseline: false },
  ]),
  shapeGroup('among-large', 'A small tenant beside a very large one', shapes.amongLarge, [
    mongoTools,
    insertMany,
    cloneByIndexedKey,
  ]),
  shapeGroup('hundred', 'A hundred documents', shapes.hundred),
  {
    name: 'linked',
    title: 'Three links deep, beside a large neighbour',
    scenarios: linkedScenarios,
  },
  {
    name: 'neighbour',
    title: "A neighbour's reads during a clone in its collections",
    shape: shapes.quarter,
    scenarios: neighbourScenarios,
  },
  {
    name: 'tenfold',
    title: 'Ten times the size',
    shape: shapes.standard,
    scenarios: tenfoldScenarios,
    onlyWhenNamed: true,
  },
];

function shapeGroup(name, title, shape, peers = [mongoTools, insertMany]) {
  const scenarios = [{ ...cloneToAnotherServer, peer: peers[0].name }, ...peers].map(
    (scenario) => ({
      ...scenario,
      name: `${name}-${scenario.name}`,
      peer: scenario.peer && `${name}-${scenario.peer}`,
    }),
  );
  return { name, title, shape, scenarios };
}
