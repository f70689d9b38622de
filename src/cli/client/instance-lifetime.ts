import { printable } from '../../terminal/text.js';
import { confirmErasing } from '../confirm.js';
import { findInstance } from './names.js';
import type { Session } from './session.js';

export interface ClosingFlags {
  on: string | null;
}

export async function setClosing(
  session: Session,
  name: string,
  { on }: ClosingFlags,
): Promise<void> {
  const { id } = await findInstance(session, name);
  const instance = await session.api.instances.update(id, { closingAt: on });
  const state = instance.closingAt
    ? `closes at ${instance.closingAt}, and takes no new tenants`
    : 'takes new tenants';
  session.output.result(instance, () => printable(`"${instance.name}" ${state}.`));
}

export async function removeInstance(
  session: Session,
  nameOrId: string,
  { yes }: { yes?: boolean },
): Promise<void> {
  const { api, output, signal } = session;
  const { id, name } = await findInstance(session, nameOrId);
  if (!yes) {
    output.note(`Tenants that were deleted from "${name}" can then no longer be restored.`);
    await confirmErasing(output.host, { code: name, place: 'the registry' }, signal);
  }
  output.result(await api.instances.remove(id), () =>
    printable(`Removed "${name}" and its secrets. Its database is as it was.`),
  );
}
