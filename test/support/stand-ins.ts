import { InstanceApiStandIn } from '../../src/dev/stand-ins/instance-api.js';
import { ZitadelStandIn } from '../../src/dev/stand-ins/zitadel.js';
import { afterTestFile } from './cleanup.js';

export const newZitadelStandIn = () => started(new ZitadelStandIn());
export const newInstanceApiStandIn = () => started(new InstanceApiStandIn());

function started<T extends ZitadelStandIn | InstanceApiStandIn>(standIn: T) {
  afterTestFile(() => standIn.stop());
  return standIn.start() as Promise<T>;
}
