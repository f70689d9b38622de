// Reads a page of the manual as commands with the output that it promises.

/** What differs from run to run. Each is replaced, in the page and in the real output alike. */
const VARYING: [RegExp, string][] = [
  [/\b[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b/g, 'JOB'],
  [/(?<![\da-f])[\da-f]{24}(?![\da-f])/g, 'ID'],
  [/\b\d\d:\d\d:\d\d\b/g, 'TIME'],
  [/\b\d{4}-\d\d-\d\d\b/g, 'DATE'],
  [/\b[\d.,]+ m?s\b/g, 'DURATION'],
  [/(?<=127\.0\.0\.1:)\d+/g, 'PORT'],
  // Each stack has a masking key of its own.
  [/"[^"]*"(?= by (tester@|\w+@masked\.invalid))/g, 'FILLER'],
  [/\w+(?=@masked\.invalid)/g, 'PSEUDONYM'],
];

export interface Step {
  commands: string;
  /** The `text` block that follows the commands. Without one, they must print nothing. */
  output: string;
}

export function stepsOf(markdown: string): Step[] {
  const steps: Step[] = [];
  for (const [, language, text] of markdown.matchAll(/^```(.*)\n([^]*?)^```$/gm)) {
    if (language === 'sh') steps.push({ commands: text, output: '' });
    else if (language === 'text' && steps.at(-1)?.output === '') steps.at(-1).output = text;
    else throw new Error(`Nothing would check this block:\n${text}`);
  }
  return steps;
}

/** In the page, a line of only `…` stands for any lines, and `…` within a line for any text. */
export function shows(promised: string, real: string): boolean {
  const escaped = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const pattern = linesOf(promised).map((line) =>
    line === '…' ? '(?:.*\n)*?' : `${line.split('…').map(escaped).join('.*')}\n`,
  );
  const lines = linesOf(real).map((line) => `${line}\n`);
  return new RegExp(`^${pattern.join('')}$`).test(lines.join(''));
}

function linesOf(text: string): string[] {
  return VARYING.reduce((rest, [varying, word]) => rest.replace(varying, word), text)
    .split('\n')
    .map((line) => line.trimEnd())
    .filter(Boolean);
}
