// `JSON.parse` says where a text goes wrong only for some faults, and never where a value stood.

export interface Token {
  kind: 'open' | 'close' | 'key' | 'value' | 'fault';
  text: string;
  line: number;
  /** How many arrays and objects are around it. */
  depth: number;
}

type Expected = 'value' | 'first value' | 'key' | 'first key' | 'colon' | 'comma' | 'end';

const SCALAR = /true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?/y;

/** The tokens of a JSON text, without its colons and commas. A `fault` is the last. */
export function* tokensOf(json: string): Generator<Token> {
  const closers: string[] = [];
  let expected: Expected = 'value';
  let line = 1;
  let lastLine = 1;
  const afterValue = (): Expected => (closers.length > 0 ? 'comma' : 'end');

  for (let at = 0; at < json.length;) {
    const first = json[at]!;
    if (' \t\r\n'.includes(first)) {
      if (json[at++] === '\n') line++;
      continue;
    }
    const text = '{}[]:,'.includes(first) ? first : scalarAt(json, at);
    const token = (kind: Token['kind']): Token => ({ kind, text, line, depth: closers.length });
    if (text === closers.at(-1) && (expected === 'comma' || expected.startsWith('first'))) {
      closers.pop();
      yield token('close');
      expected = afterValue();
    } else if (text === ',' && expected === 'comma') {
      expected = closers.at(-1) === '}' ? 'key' : 'value';
    } else if (text === ':' && expected === 'colon') {
      expected = 'value';
    } else if (text.startsWith('"') && expected.endsWith('key')) {
      yield token('key');
      expected = 'colon';
    } else if (!expected.endsWith('value') || ['', '}', ']', ':', ','].includes(text)) {
      yield token('fault');
      return;
    } else if (text === '{' || text === '[') {
      yield token('open');
      closers.push(text === '{' ? '}' : ']');
      expected = text === '{' ? 'first key' : 'first value';
    } else {
      yield token('value');
      expected = afterValue();
    }
    at += text.length;
    lastLine = line;
  }
  if (expected !== 'end') yield { kind: 'fault', text: '', line: lastLine, depth: closers.length };
}

/** It is empty if no string, number or literal starts there. */
function scalarAt(json: string, start: number): string {
  if (json[start] !== '"') {
    SCALAR.lastIndex = start;
    return SCALAR.exec(json)?.[0] ?? '';
  }
  let end = start + 1;
  while (end < json.length && json[end] !== '"') end += json[end] === '\\' ? 2 : 1;
  const text = json.slice(start, end + 1);
  try {
    JSON.parse(text);
    return text;
  } catch {
    return '';
  }
}
