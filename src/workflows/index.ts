export { tenant_clone } from './tenant-clone.js';
export { tenant_copy } from './tenant-copy.js';
export { tenant_import } from './tenant-import.js';
export { deliver_event, enforce_retention, settle_jobs } from './upkeep.js';
