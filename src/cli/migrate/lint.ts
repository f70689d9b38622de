import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { lintSql } from '../../evolution/lint/lint.js';
import { readTextFile } from '../../files/text.js';
import { Refusal } from '../../runtime/errors.js';
import { printable } from '../../terminal/text.js';

export async function lint(paths: string[]): Promise<void> {
  const files = (await Promise.all(paths.map(sqlFilesAt))).flat();
  let count = 0;
  for (const file of files) {
    for (const { line, rule, reason, safeForm } of await lintSql(await readTextFile(file))) {
      console.log(`${printable(`${file}:${line}: ${rule}: ${reason}`)}\n  Safe form: ${safeForm}`);
      count++;
    }
  }
  console.log(`Checked ${files.length} file(s), and found ${count} problem(s).`);
  if (count > 0) process.exitCode = 1;
}

async function sqlFilesAt(path: string): Promise<string[]> {
  const names = await readdir(path).catch(() => undefined);
  if (!names) return [path];
  const files = names.filter((name) => /\.sql$/i.test(name)).sort();
  if (files.length === 0) throw new Refusal('file_not_found', `${path} holds no .sql file.`);
  return files.map((name) => join(path, name));
}
