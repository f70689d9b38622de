import type { ServiceSettings } from '../../client/services.js';
import { externalKind, type ExternalCalls } from './external.js';
import type { ServiceKind } from './kind.js';
import { postgresKind } from './postgres/index.js';
import { s3Kind } from './s3.js';

export type {
  Erasing,
  RestoreTask,
  Retained,
  Transfer,
  ServiceKind,
  Location,
  Task,
} from './kind.js';

export function kindOf(
  { kind }: ServiceSettings,
  temporal: ExternalCalls,
): ServiceKind<ServiceSettings> {
  return { postgres: postgresKind, s3: s3Kind, external: externalKind(temporal) }[kind];
}
