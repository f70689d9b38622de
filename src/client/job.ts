// Workflows and browsers import this file, so it must stay free of Node's modules and of zod.
export type {
  Approval,
  Artifact,
  Counts,
  Job,
  JobError,
  JobStep,
  LogLine,
  StepStatus,
  TenantflowEvent,
} from './job-replies.js';
export * from './job-terms.js';
