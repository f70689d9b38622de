// The API's messages are stored as text, and written for programs and terminals too. This says one
// as the console's pages and forms would. What it does not know, it leaves as it is.
import { withTimesAs } from '../../../src/client/wording.js';
import { formatMoment } from '../format.js';
import { LABELS } from './labels.js';
import { findingName, JOB_NAMES, stepName } from './terms.js';

/** Quoted names are the users' own, and so is all that follows a decision. */
const USERS_TEXT = /("[^"]*"|\b(?:Approved|Rejected|Abandoned) by [^]*)/;
const STEP =
  /(^Step|^Undoing|^Undid|^The undo of|^Slice \d+ of step|(?:^|\. )Skipped) ([a-z_]+)\b/g;
/** Not as a part of a path or an address. */
const FIELD =
  /(?<![\w./@$-])([a-z]+[A-Z]\w*|mask(?=: )|verify(?=: ))(?![\w/@-]|\.\w)(: true|: false)?(?: \(--[a-z-]+\)|, or --[a-z-]+)?/g;
/** One that follows its field goes with the field. */
const FLAG =
  /(?<![\w-]|[A-Z][a-z]+(?: \(|, or )|: true \()--([a-z-]+)(?: \(\w+ in a request\)| (\S+)=VALUE)?/g;
const JOB_TYPE = new RegExp(`\\b(${Object.keys(JOB_NAMES).join('|')})\\b(?!\\.\\w)`, 'g');
const INVALID = /^The request is not valid \([^)]*\)\. /;

const KNOWN = new Map(Object.entries(LABELS));

/** `fields` are those of the form that was sent, if the message is its refusal. */
export function plainWords(
  message: string,
  fields: readonly { name: string; label: string }[] = [],
): string {
  const labels = new Map([...KNOWN, ...fields.map(({ name, label }) => [name, label] as const)]);
  return withProblemsLabelled(message, labels)
    .split(USERS_TEXT)
    .map((part, index) => (index % 2 === 1 ? part : reworded(part, labels)))
    .join('')
    .replace(
      /(?<=\d )([a-z]+_[a-z_]+)(?= in ")/g,
      (kind) => `× ${findingName(kind).toLowerCase()}`,
    );
}

function withProblemsLabelled(message: string, labels: Map<string, string>): string {
  if (!INVALID.test(message)) return message;
  return message
    .replace(INVALID, '')
    .replace(/(?<=^|; )\w+(?=[:.] ?)/g, (name) =>
      labels.has(name) ? `“${labels.get(name)}”` : name,
    );
}

function reworded(text: string, labels: Map<string, string>): string {
  return withTimesAs(formatMoment, text)
    .replace(STEP, (_, lead: string, step: string) => `${lead} “${stepName(step)}”`)
    .replace(FLAG, (all, flag: string, path?: string) => {
      const label = KNOWN.get(flag.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase()));
      return label ? `“${label}”${path ? ` for ${path}` : ''}` : all;
    })
    .replace(FIELD, (all, name: string, value?: string) => {
      const label = labels.get(name);
      return label ? `“${label}”${value === ': false' ? ' turned off' : ''}` : all;
    })
    .replace(/\b(send|set) (?=“)/g, 'choose ')
    .replace(JOB_TYPE, (type) => JOB_NAMES[type as keyof typeof JOB_NAMES].toLowerCase())
    .replaceAll('awaiting_approval', 'awaiting approval');
}
