export const DEFAULT_DATA_DIR = '.tenantflow/dev';

/** In the data directory while the stack runs: its addresses and keys. */
export const STACK_FILE = 'stack.json';
