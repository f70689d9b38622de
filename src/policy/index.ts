// `tenantflow/policy`, for the services that decide. It loads no server code.
export { BundleProblem } from './bundle.js';
export { PolicyConsumer, type PolicyDecision } from './consumer.js';
export type { PolicyConsumerOptions } from './consumer-options.js';
export type { PolicyRequest } from './evaluator.js';
export type { Policy } from './language.js';
