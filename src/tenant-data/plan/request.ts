export interface UserRemap {
  users?: Record<string, string>;
  default?: string;
}

export interface ImportRequest {
  /**
   * `import` makes a new tenant, whose users and record get new ids. `copy` keeps every id that is
   * free. `restore` puts a safety dump back exactly, and changes no id.
   */
  mode: 'import' | 'copy' | 'restore';
  code: string;
  name: string;
  reuseExistingUsers?: boolean;
  userRemap?: UserRemap;
  /** New values for a clone, by `COLLECTION.PATH`. They take the place of the profile's `fresh`. */
  set?: Record<string, string>;
  applySharedIndexes?: boolean;
  allowSchemaMismatch?: boolean;
  batchSize?: number;
}
