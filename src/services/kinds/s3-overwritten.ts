/*
 * The objects of a retained copy that a move back replaces or removes. They are kept in the same
 * bucket, beside the tenants' folders. Each key that the move touches has a note there, which is
 * written last: it says whether the copy had the object, and that it has been kept.
 */
import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { Failure } from '../../runtime/errors.js';
import { inOrder } from '../../runtime/in-order.js';
import type { Task } from './kind.js';
import { OBJECTS_AT_ONCE, S3Folder, type Listed, type S3Site } from './s3-folder.js';

const NOTE = '.json';

interface Note {
  key: string;
  wasThere: boolean;
}

export class OverwrittenObjects {
  private constructor(
    private readonly task: Task,
    private readonly folder: S3Folder,
    private readonly kept: S3Folder,
  ) {}

  static lend<Result>(
    task: Task,
    location: S3Site,
    copyId: string,
    work: (overwritten: OverwrittenObjects) => Promise<Result>,
  ): Promise<Result> {
    const prefix = `${prefixOf(location, copyId)}${nameOf(task.jobId)}/`;
    return S3Folder.lend(task, location, (folder) =>
      S3Folder.lend(
        task,
        location,
        (kept) => work(new OverwrittenObjects(task, folder, kept)),
        prefix,
      ),
    );
  }

  /** Credentials that cover only the tenants' folders would block the undo. */
  static async whyNoAccess(task: Task, location: S3Site): Promise<string | undefined> {
    const look = (kept: S3Folder): Promise<unknown> =>
      kept.countHeld(1).then(() => kept.versionAt(NOTE));
    try {
      await S3Folder.lend(task, location, look, prefixOf(location, task.jobId));
      return undefined;
    } catch (error) {
      if (!(error instanceof Failure) || error.code !== 'service_refused') throw error;
      return `To keep it, give its credentials their rights under ${rootOf(location)} too.`;
    }
  }

  static async purge(task: Task, location: S3Site, copyId: string): Promise<void> {
    await S3Folder.lend(task, location, (kept) => kept.erase(), prefixOf(location, copyId));
  }

  /** Call it before each write to the key. No version of the object stays in the tenant's folder. */
  async setAside(key: string): Promise<void> {
    const { folder, kept } = this;
    const name = nameOf(key);
    if (!(await kept.versionAt(name + NOTE))) {
      const sent = await folder.copyTo(kept, key, name);
      if (sent) await kept.requireCopy(name, sent);
      const note = Buffer.from(JSON.stringify({ key, wasThere: !!sent } satisfies Note));
      await this.task.mayWrite();
      await kept.write(name + NOTE, { headers: {}, bytes: note.length }, [note]);
    }
    await folder.eraseObject(key);
  }

  async putBack(): Promise<void> {
    const { folder, kept } = this;
    const restore = async ({ key: name }: Listed): Promise<void> => {
      const note = name.endsWith(NOTE) ? await kept.open(name) : undefined;
      if (!note) return;
      const { key, wasThere } = JSON.parse(
        String(await buffer(Readable.from(note.content))),
      ) as Note;
      await this.task.mayWrite();
      await folder.eraseObject(key);
      const sent = wasThere && (await kept.copyTo(folder, nameOf(key), key));
      if (sent) await folder.requireCopy(key, sent);
      // Before the object goes, or a retry would erase the key and have nothing to put there.
      await kept.eraseObject(name);
    };
    const results = inOrder(kept.list(), OBJECTS_AT_ONCE, restore);
    while (!(await results.next()).done);
    await kept.erase();
  }
}

/** No tenant's code begins with a dot. */
function rootOf(location: S3Site): string {
  return `${S3Folder.prefixOf(location, null)}.tenantflow-overwritten/`;
}

function prefixOf(location: S3Site, copyId: string): string {
  return `${rootOf(location)}${nameOf(copyId)}/`;
}

/** A key may be as long as the server allows, and may hold what a listing cannot. */
function nameOf(text: string): string {
  return hash('sha256', text).slice(0, 32);
}
