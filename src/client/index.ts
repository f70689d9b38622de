export type * from '../report.js';
export type * from './access.js';
export * from './events.js';
export * from './evolution.js';
export type * from './external-service.js';
export type * from './filters.js';
export type * from './inspection.js';
export * from './job.js';
export type * from './policy.js';
export * from './registry.js';
export * from './requests.js';
export * from './rest.js';
export * from './roles.js';
export * from './services.js';
export {
  approveUpdate,
  DEFAULT_TASK_QUEUE,
  pauseSignal,
  purgeNowSignal,
  rejectUpdate,
  resumeSignal,
  retentionWorkflowId,
  retrySignal,
  searchAttributes,
  statusQuery,
  type Decision,
  type JobInput,
  type JobResult,
  type JobWorkflow,
  type LiveStatus,
} from './temporal.js';
