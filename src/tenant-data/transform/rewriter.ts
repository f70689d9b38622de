// Turns a source document into the target's, on its bytes. What needs no change is never decoded,
// so every value that the server can store comes through as it was.
import { getPath, setField, setPath, stringValue, textOf } from '../../bson/edit.js';
import { decodeId, equalityKey, idKeyOf, idOf, valuesAt } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import { IdReplacer, type Replacing } from '../ids/replacer.js';
import { listOnPath, membershipOf } from '../ownership/membership.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import { isLeftOut } from '../plan/leave-out.js';
import { addressChanges, foldAddress, type UserDecision } from '../plan/users.js';
import { Fresh } from './fresh.js';
import { keptPathsOf } from './kept-paths.js';
import { Pointers, type Target } from './pointers.js';
import { renameInDbRefs, replaceAtPath, replaceUnderFields } from './references.js';

export interface Rewritten {
  inserts: Buffer[];
  /** Documents that exist in the target and gain the tenant. Each holds the entries to gain. */
  joins: Buffer[];
  remappedIds: number;
  /** By path: the replaced ids that stood inside text or in a field name. */
  idsInText: Map<string, number>;
}

/** What a plan has decided, beside the ids. Plans of release 0.1.1 have only `users`. */
export interface Decisions {
  users: readonly UserDecision[];
  /** By source collection: how many documents the id map says not to write. */
  leftOut?: Record<string, number>;
  /** By source collection: where its documents have ids beside `_id`. */
  idFields?: [name: string, paths: string[]][];
  /** What makes `fresh` values unguessable. */
  secret?: string;
}

export class Rewriter {
  readonly fresh: Fresh;
  private readonly users: Map<string, UserDecision>;
  private readonly addresses: Map<string, string>;
  private readonly collectionNames: Map<string, string>;
  private readonly pointers: Pointers;
  private readonly replacer: IdReplacer;

  constructor(
    private readonly context: ImportContext,
    private readonly ids: IdMap,
    private readonly decisions: Decisions,
  ) {
    const { pairs, request, source } = context;
    const { users, secret = '', idFields } = decisions;
    this.users = new Map(users.map((user) => [equalityKey(decodeId(user.id)), user]));
    this.addresses = addressChanges(users, request.userRemap);
    const renamed = pairs.filter(({ name, to }) => name !== to.name);
    this.collectionNames = new Map(renamed.map(({ name, to }) => [name, to.name]));
    this.pointers = new Pointers(context, (target, old) => this.pointedTo(target, old));
    this.replacer = new IdReplacer(ids, source.ownership.profile.version === 2);
    this.fresh = new Fresh(context, secret, new Map(idFields));
  }

  /** It may overwrite the batch's buffers. */
  rewrite(pair: ImportPair, batch: readonly Buffer[]): Rewritten {
    const result: Rewritten = { inserts: [], joins: [], remappedIds: 0, idsInText: new Map() };
    const { claim } = pair.from;
    if (this.context.request.mode === 'restore') {
      for (const document of batch) {
        const wasRemoved = !this.context.source.ownership.outlivesTenant(claim, document);
        const hasReturned =
          !this.ids.entries.isEmpty && this.ids.entries.has(localKey(pair.name, idOf(document)));
        (wasRemoved && !hasReturned ? result.inserts : result.joins).push(document);
      }
      return result;
    }

    const { idsInText } = result;
    const replacing: Replacing = {
      kept: keptPathsOf(this.context, pair),
      onText: (path) => idsInText.set(path, (idsInText.get(path) ?? 0) + 1),
    };
    const written = this.decisions.leftOut?.[pair.name]
      ? batch.filter((document) => !isLeftOut(this.ids, pair.name, document))
      : batch;
    for (const document of this.handedOver(pair, written)) {
      if (claim.role === 'users') this.rewriteUser(pair, document, replacing, result);
      else result.inserts.push(this.rewriteValues(pair, document, replacing, result));
    }
    return result;
  }

  private rewriteUser(
    pair: ImportPair,
    document: Buffer,
    replacing: Replacing,
    result: Rewritten,
  ): void {
    const decision = this.users.get(idKeyOf(document));
    if (decision?.mergedInto) return;
    // Of a reused user only the memberships are written, so the rest of its text is not counted.
    const counting = decision?.existing ? { kept: replacing.kept } : replacing;
    let user = this.rewriteValues(pair, document, counting, result);
    if (decision?.existing) {
      const existing = Buffer.from(decision.existing, 'base64');
      const membership = membershipOf(pair.to.claim, idOf(existing), user);
      if (membership) result.joins.push(this.withOwnRowIds(pair, membership, existing));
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

  /** A copied row may come to stand beside its original, in the same user's list. */
  private withOwnRowIds({ to }: ImportPair, membership: Buffer, existing: Buffer): Buffer {
    const keys = to.claim.scope.fields.map(({ path }) => path);
    const paths = keys
      .flatMap((path) => listOnPath(membership, path) ?? [])
      .flatMap((list) => [`${list}.id`, `${list}._id`])
      .filter((path) => !keys.includes(path));
    return paths.reduce((document, path) => {
      const taken = new Set(valuesAt(existing, path).map(equalityKey));
      return replaceAtPath(document, path, (id) =>
        taken.has(equalityKey(id)) ? this.ids.derived(id) : undefined,
      );
    }, membership);
  }

  private handedOver(pair: ImportPair, batch: readonly Buffer[]): Buffer[] {
    const { kind, role, scope } = pair.from.claim;
    const heir = pair.to.claim.scope;
    if (kind === 'namespaced') {
      // In the tenant's own collection, a value that names no tenant is data, whatever its field is called.
      return batch.map((document) =>
        scope.includes(document) ? scope.handedTo(heir, document) : document,
      );
    }
    if (role !== 'tenantRecord') return scope.allHandedTo(heir, batch);
    return batch.map((document) => {
      const handed = scope.handedTo(heir, document);
      return scope.recordCode(document) ? this.asNewRecord(pair, handed) : handed;
    });
  }

  private rewriteValues(
    pair: ImportPair,
    original: Buffer,
    replacing: Replacing,
    result: Rewritten,
  ): Buffer {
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
    if (!this.ids.isEmpty) {
      document = this.replacer.follow(document, replacing);
      hasNewId = this.replacer.hasChangedId;
    }
    const pointed = this.pointers.follow(pair, document);
    if (pointed !== document && pair.to.type === 'collection')
      hasNewId ||= idKeyOf(pointed) !== idKeyOf(document);
    if (hasNewId) result.remappedIds++;
    return this.fresh.apply(pair, pointed);
  }

  private asNewRecord({ to }: ImportPair, record: Buffer): Buffer {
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

  private pointedTo({ collection, key }: Target, old: RawValue): RawValue | undefined {
    const { source, tenantData, target } = this.context;
    const { tenants, users } = target.profile;
    const isKey =
      collection === tenants?.collection && (key === tenants.key || textOf(old) !== undefined);
    if (isKey && source.ownership.key.matches(old))
      return tenantData.ownership.key.inFormOf(old, source.ownership.key);
    if (key !== '_id') return this.fresh.valueFor(collection, key, old);

    const user = collection === users?.collection ? this.users.get(equalityKey(old)) : undefined;
    if (user?.existing) return decodeId(user.existing);
    if (!user?.mergedInto) return this.ids.local(collection, old);
    const survivor = this.replacer.followed(decodeId(user.mergedInto));
    return this.ids.local(collection, survivor) ?? survivor;
  }
}
