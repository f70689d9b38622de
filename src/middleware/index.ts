// The application's side of a write freeze. It loads nothing but Node's own modules.
export { TenantFrozen, type StatusStore, type TenantStatus } from './gate.js';
export { writeFreeze, type WriteFreeze, type WriteFreezeOptions } from './write-freeze.js';
