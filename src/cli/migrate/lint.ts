import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { lintSql } from '../../evolution/lint/lint.js';
import { readTextFile } from '../../files/text.js';
import { Refusal } from '../../runtime/errors.js';
import { printable } from '../../terminal/text.js';

interface Options {
  strict?: boolean;
  inTransaction?: boolean;
}

export async function lint(paths: string[], { strict, inTransaction }: Options): Promise<void> {
  const files = (await Promise.all(paths.map(sqlFilesAt))).flat();
  let [problems, warnings] = [0, 0];
  for (const file of files) {
    const findings = await lintSql(await readTextFile(file), { warnings: true, inTransaction });
    for (const { line, rule, severity, reason, safeForm } of findings) {
      const fails = strict || severity === 'error';
      const place = `${file}:${line}:${fails ? '' : ' warning:'}`;
      console.log(`${printable(`${place} ${rule}: ${reason}`)}\n  Safe form: ${safeForm}`);
      if (fails) problems++;
      else warnings++;
    }
  }
  console.log(`Checked ${files.length} file(s), and found ${problems} problem(s).`);
  if (warnings > 0) console.log(`${warnings} warning(s) would fail with --strict.`);
  if (problems > 0) process.exitCode = 1;
}

async function sqlFilesAt(path: string): Promise<string[]> {
  const names = await readdir(path).catch(() => undefined);
  if (!names) return [path];
  const files = names.filter((name) => /\.sql$/i.test(name)).sort();
  if (files.length === 0) throw new Refusal('file_not_found', `${path} holds no .sql file.`);
  return files.map((name) => join(path, name));
}
