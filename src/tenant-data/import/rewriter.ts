// Turns a source document into the target's, on its bytes. What needs no change is never decoded,
// so every value that the server can store comes through as it was.
import { getPath, setField, setPath, stringValue, textOf } from '../../bson/edit.js';
import { decodeId, equalityKey, idOf } from '../../bson/identity.js';
import { Walker, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import { membershipOf } from '../ownership/membership.js';
import { isLeftOut } from './leave-out.js';
import { renameInDbRefs, replaceAtPath, replaceUnderFields } from './references.js';
import type { ImportContext, Route } from './routes.js';
import { addressMapper, foldAddress, type UserDecision } from './users.js';

export interface Rewritten {
  inserts: Buffer[];
  /** Documents that exist in the target and gain the tenant. Each holds the entries to gain. */
  joins: Buffer[];
  remappedIds: number;
}

/** What a plan has decided, beside the ids. */
export interface Decisions {
  users: readonly UserDecision[];
  /** By source collection: how many documents the id map says not to write. */
  leftOut?: Record<string, number>;
}

/** A field that holds ids of `collection`, which cannot be recognised by value. */
interface Pointer {
  path: string;
  collection: string;
}

export class Rewriter {
  private readonly users: Map<string, UserDecision>;
  private readonly addresses = new Map<string, string>();
  private readonly collectionNames: Map<string, string>;
  private readonly pointers: Map<string, Pointer[]>;

  constructor(
    private readonly context: ImportContext,
    private readonly ids: IdMap,
    private readonly decisions: Decisions,
  ) {
    const { routes, request } = context;
    const { users } = decisions;
    this.users = new Map(users.map((user) => [equalityKey(decodeId(user.id)), user]));
    const renamed = routes.filter(({ name, to }) => name !== to.name);
    this.collectionNames = new Map(renamed.map(({ name, to }) => [name, to.name]));
    this.pointers = pointersOf(context);

    const mapAddress = addressMapper(request.userRemap);
    for (const from of [
      ...Object.keys(request.userRemap?.users ?? {}),
      ...users.map((user) => user.email),
    ]) {
      const to = mapAddress(from);
      if (foldAddress(to) !== foldAddress(from)) this.addresses.set(foldAddress(from), to);
    }
    for (const { email, aliases = [] } of users) {
      const to = this.addresses.get(foldAddress(email));
      for (const alias of to ? aliases : []) this.addresses.set(foldAddress(alias), to!);
    }
  }

  /** It may overwrite the batch's buffers. */
  rewrite(route: Route, batch: readonly Buffer[]): Rewritten {
    const result: Rewritten = { inserts: [], joins: [], remappedIds: 0 };
    const { claim } = route.from;
    if (this.context.request.mode === 'restore') {
      for (const document of batch) {
        const wasRemoved = !this.context.source.ownership.outlivesTenant(claim, document);
        const hasReturned =
          !this.ids.entries.isEmpty && this.ids.entries.has(localKey(route.name, idOf(document)));
        (wasRemoved && !hasReturned ? result.inserts : result.joins).push(document);
      }
      return result;
    }

    const written = this.decisions.leftOut?.[route.name]
      ? batch.filter((document) => !isLeftOut(this.ids, route.name, document))
      : batch;
    for (const document of this.handedOver(route, written)) {
      if (claim.role === 'users') this.rewriteUser(route, document, result);
      else result.inserts.push(this.rewriteReferences(route, document, result));
    }
    return result;
  }

  private rewriteUser(route: Route, document: Buffer, result: Rewritten): void {
    const decision = this.users.get(equalityKey(idOf(document)));
    if (decision?.mergedInto) return;
    let user = this.rewriteReferences(route, document, result);
    if (decision?.existing) {
      const membership = membershipOf(route.to.claim, decodeId(decision.existing), user);
      if (membership) result.joins.push(membership);
      return;
    }
    if (decision?.action === 'inserted_renamed') {
      const { email, credentials } = this.context.target.profile.users!;
      const address = stringValue(decision.effectiveEmail);
      user = replaceAtPath(user, email, (old) => (textOf(old) === undefined ? undefined : address));
      for (const path of credentials)
        user = replaceAtPath(setPath(user, path, null), path, () => null);
    }
    result.inserts.push(user);
  }

  private handedOver(route: Route, batch: readonly Buffer[]): Buffer[] {
    const { kind, role, scope } = route.from.claim;
    const heir = route.to.claim.scope;
    if (kind === 'namespaced') {
      // In the tenant's own collection, a value that names no tenant is data, whatever its field is called.
      return batch.map((document) =>
        scope.includes(document) ? scope.handedTo(heir, document) : document,
      );
    }
    if (role !== 'tenantRecord') return scope.allHandedTo(heir, batch);
    return batch.map((document) => {
      const handed = scope.handedTo(heir, document);
      return scope.recordCode(document) ? this.asNewRecord(route, handed) : handed;
    });
  }

  private rewriteReferences(route: Route, original: Buffer, result: Rewritten): Buffer {
    const { userReferences } = this.context.target.profile;
    let document = original;
    if (this.collectionNames.size > 0) document = renameInDbRefs(document, this.collectionNames);
    if (this.addresses.size > 0) {
      const fields = [...userReferences.fields, ...userReferences.subtrees];
      document = replaceUnderFields(document, fields, (text) =>
        this.addresses.get(foldAddress(text)),
      );
    }

    let hasNewId = false;
    if (!this.ids.entries.isEmpty) {
      const elements = new Walker(document);
      hasNewId = elements.next() && this.ids.followIn(elements);
      this.ids.followInAll(elements);
    }
    for (const { path, collection } of this.pointers.get(route.name)!) {
      const before = document;
      document = replaceAtPath(document, path, (id) => this.pointedTo(collection, id));
      hasNewId ||= path === '_id' && document !== before;
    }
    if (hasNewId) result.remappedIds++;
    return document;
  }

  private asNewRecord({ to }: Route, record: Buffer): Buffer {
    const { source, target, request } = this.context;
    const { key, name } = target.profile.tenants!;
    const newKey = to.claim.scope.key.inFormOf(getPath(record, key)!, source.ownership.key);
    let renamed = setPath(record, key, newKey);
    if (textOf(idOf(renamed)) === source.code)
      renamed = setField(renamed, '_id', stringValue(request.code));
    return request.mode === 'copy' || name === undefined
      ? renamed
      : setPath(renamed, name, stringValue(request.name));
  }

  private pointedTo(collection: string, id: RawValue): RawValue | undefined {
    const isUser = collection === this.context.target.profile.users?.collection;
    const user = isUser ? this.users.get(equalityKey(id)) : undefined;
    if (user?.existing) return decodeId(user.existing);
    if (!user?.mergedInto) return this.ids.local(collection, id);
    const survivor = this.ids.followed(decodeId(user.mergedInto));
    return this.ids.local(collection, survivor) ?? survivor;
  }
}

/** The profile's `references`, and children's links to their parents, by the collection that holds them. */
function pointersOf({ routes, source }: ImportContext): Map<string, Pointer[]> {
  const pointers = new Map<string, Pointer[]>(routes.map(({ name }) => [name, []]));
  const add = (holder: string, path: string, collection: string): void => {
    const known = pointers.get(holder);
    if (!known?.some((pointer) => pointer.path === path)) known?.push({ path, collection });
  };
  // A collection's name may have dots of its own, so the longest name that fits is meant.
  const names = [...pointers.keys()].sort((a, b) => b.length - a.length);

  for (const [collection, references] of Object.entries(source.ownership.profile.references)) {
    add(collection, '_id', collection);
    for (const { name, from } of routes) {
      for (const { path, to } of from.claim.links)
        if (to.includes(collection)) add(name, path, collection);
    }
    for (const reference of references.map((text) => text.replaceAll('{code}', source.code))) {
      const holder = names.find((name) => reference.startsWith(`${name}.`));
      if (holder) add(holder, reference.slice(holder.length + 1), collection);
    }
  }
  return pointers;
}

export function unlistedReferences(collection: string, problem: string, details: string): Refusal {
  return new Refusal(
    'id_collision',
    `${problem} References to such an id cannot be recognised by value. In the tenancy profile, ` +
      `list the fields that point to it under "references", such as {"${collection}": []} if none does.`,
    { details },
  );
}
