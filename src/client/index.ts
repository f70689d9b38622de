export type * from '../report.js';
export * from './job.js';
export * from './registry.js';
export * from './requests.js';
export {
  DEFAULT_TASK_QUEUE,
  pauseSignal,
  resumeSignal,
  retrySignal,
  searchAttributes,
  statusQuery,
  type JobInput,
  type JobResult,
  type JobWorkflow,
  type LiveStatus,
} from './temporal.js';
