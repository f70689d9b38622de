export { tenant_clone } from './tenant-clone.js';
export { tenant_copy } from './tenant-copy.js';
export { tenant_delete } from './tenant-delete.js';
export { tenant_dump } from './tenant-dump.js';
export { tenant_import } from './tenant-import.js';
export { tenant_restore } from './tenant-restore.js';
export { tenant_verify } from './tenant-verify.js';
export { deliver_event, enforce_retention, settle_jobs } from './upkeep.js';
