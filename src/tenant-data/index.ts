// The engine. It needs only MongoDB, and every function is safe to run twice.
//
// A clone is: requireTenant, liveSource, preflightImport, activeAddresses; Lease.acquire;
// stageTenant; then, each with Lease.resume and openStaged, importTenant and compareImport;
// importedAddresses; lease.release. An import stages with stageDump instead, and a copy does not
// stage: it passes liveSource itself. To undo: Lease.resumeToUndo, undoImport, lease.release.
// A dry run is predictImport alone. Given an `Offer`, stageTenant, importTenant and
// compareImport may return early: run stageSlice, importSlice or compareSlice, and call them again.
//
// A delete is: predictDelete (its preflight and its dry run); Lease.acquire; makeSafetyDump;
// eraseTenant; verifyTenant and requireNothingLeft; lease.release. A restore is an import in mode
// `restore`, staged by openSafetyDump and stageSafetyDumps.
//
// A move is: preflightMove; Lease.acquire in both databases; copyForMove; rebuildIndexes; catchUp;
// follow, just before the freeze; markFrozen, just after it; drain; and after the switch,
// measureMove. To undo: discardMove. Later, purgeTenant erases the source.
export type { Accepting } from './ownership/accounting/account.js';
export { withAccounting } from './ownership/accounting/describe.js';
export { TenantDatabase, type DatabaseOptions, type TenantRecord } from './mongo/database.js';
export { dumpTenant, predictDump } from './dump.js';
export { eraseTenant } from './delete.js';
export { predictDelete } from './erase/predict-delete.js';
export { preflightPurge, purgeOverwritten, purgeTenant } from './purge.js';
export { stageSafetyDumps } from './restore.js';
export {
  furtherDumpPrefix,
  makeSafetyDump,
  openSafetyDump,
  type DeleteOptions,
} from './erase/safety-dump.js';
export { withVerification } from './erase/receipt.js';
export {
  activeAddresses,
  compareImport,
  compareSlice,
  hasUnfinishedImport,
  importedAddresses,
  importSlice,
  importTenant,
  predictImport,
  preflightImport,
  undoImport,
} from './import.js';
export { inspectDatabase } from './inspect/inspect.js';
export { outlineOf } from './inspect/outline.js';
export type { ImportRequest, UserRemap } from './plan/request.js';
export { addressMapper } from './plan/users.js';
export { Journal } from './mongo/journal.js';
export { Lease, leaseHolders, LeaseLost } from './mongo/lease.js';
export { discardMove } from './move/discard.js';
export { measureMove } from './move/measure.js';
export {
  catchUp,
  copyForMove,
  copySliceForMove,
  drain,
  follow,
  markFrozen,
  rebuildIndexes,
} from './move.js';
export { Overwritten } from './move/overwritten.js';
export { keepWholeCopy } from './move/take-over.js';
export { writeAfterFreeze } from './move/late-writes.js';
export { refuseWritesSinceDrain } from './move/since-drain.js';
export { preflightMove } from './move/preflight.js';
export type { MoveLeases, MoveOptions } from './move/databases.js';
export { explain as explainMongoError } from './mongo/retries.js';
export { SnapshotExpired } from './mongo/snapshot.js';
export { checkCode, checkNewCode, generateCode } from './ownership/codes.js';
export { WHOLE_DATABASE } from './ownership/ownership.js';
export type { Offer, Slice } from './work/parts.js';
export { asVersion2, loadProfile, parseProfile } from './profile/parse.js';
export type { Profile } from './profile/profile.js';
export { stageDump } from './read/dump-source.js';
export { liveSource, requireTenant } from './read/live-source.js';
export type { Selection, TenantSource } from './read/source.js';
export { stageSlice, stageTenant } from './read/stage.js';
export { isStaged, openStaged, type StagedSource } from './read/staged.js';
export { fingerprintOf, requireKey } from './transform/mask/key.js';
export { parseRules, readRules } from './transform/mask/rules.js';
export { addressMasker, sourceToCarry, type Masking } from './transform/mask/source.js';
export { requireNothingLeft, verifyTenant } from './verify.js';
export type { Progress, Work } from './work/work.js';
