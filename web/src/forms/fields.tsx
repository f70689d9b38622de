// A form is a list of fields. The same list draws it, and reads it back as a request's body.
import type { VNode } from 'preact';
import { useId } from 'preact/hooks';

export interface Field<Values> {
  name: keyof Values & string;
  label: string;
  /** The default is one line of text. A `list` is names with commas between them. */
  kind?: 'secret' | 'whole' | 'number' | 'tick' | 'choice' | 'list' | 'json' | 'file' | 'date';
  required?: boolean;
  initial?: string | number | boolean | null;
  placeholder?: string;
  hint?: string;
  /** Each choice's value and text. */
  options?: [string, string][];
  /** It waits behind "More options". */
  rare?: boolean;
}

export function Fields<Values>({ of }: { of: Field<Values>[] }): VNode {
  const draw = (field: Field<Values>): VNode => <Labelled key={field.name} field={field} />;
  const rare = of.filter((field) => field.rare);
  return (
    <>
      {of.filter((field) => !field.rare).map(draw)}
      {rare.length > 0 && (
        // The browser cannot point at a wrong value that is folded away.
        <details onInvalidCapture={(event) => (event.currentTarget.open = true)}>
          <summary>More options</summary>
          <div class="stack">{rare.map(draw)}</div>
        </details>
      )}
    </>
  );
}

function Labelled<Values>({ field }: { field: Field<Values> }): VNode {
  const id = useId();
  const isTick = field.kind === 'tick';
  const label = <label for={id}>{field.label}</label>;
  return (
    <div class={isTick ? 'field tick' : 'field'}>
      {!isTick && label}
      <Control id={id} field={field} />
      {isTick && label}
      {field.hint && (
        <p class="hint" id={`${id}-hint`}>
          {field.hint}
        </p>
      )}
    </div>
  );
}

function Control<Values>({ id, field }: { id: string; field: Field<Values> }): VNode {
  const { name, kind, required, initial, placeholder, hint, options = [] } = field;
  const common = { id, name, required, 'aria-describedby': hint && `${id}-hint` };
  const typed = {
    ...common,
    placeholder,
    defaultValue: String(initial ?? ''),
    autocomplete: 'off',
    spellcheck: false,
  };
  switch (kind) {
    case 'tick':
      return <input {...common} type="checkbox" defaultChecked={initial === true} />;
    case 'file':
      return <input {...common} type="file" />;
    case 'date':
      return <input {...typed} type="date" />;
    case 'json':
      return <textarea {...typed} rows={3} />;
    case 'whole':
    case 'number':
      return <input {...typed} type="number" min={0} step={kind === 'whole' ? 1 : 'any'} />;
    case 'secret':
      // Browsers ignore "off" here, and would fill in whichever secret they have saved.
      return <input {...typed} type="password" autocomplete="new-password" />;
    case 'choice':
      return (
        <select {...common}>
          {options.map(([value, text]) => (
            <option key={value} value={value}>
              {text}
            </option>
          ))}
        </select>
      );
    default:
      return <input {...typed} type="text" />;
  }
}

/** A blank field is left out, so that the API's default applies. The API checks the rest. */
export function readFields<Values>(form: HTMLFormElement, fields: Field<Values>[]): Values {
  const data = new FormData(form);
  const entries = fields.map((field) => [field.name, valueOf(field, data.get(field.name))]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as Values;
}

function valueOf<Values>(field: Field<Values>, entry: FormDataEntryValue | null): unknown {
  const { kind, label, required } = field;
  if (kind === 'tick') return entry !== null;
  if (entry instanceof File) return entry;
  const text = entry?.trim();
  if (!text && required) throw new Error(`"${label}" must not be blank.`);
  if (!text) return undefined;
  if (kind === 'whole' || kind === 'number') return Number(text);
  if (kind === 'list') return text.split(/\s*,\s*/).filter(Boolean);
  if (kind !== 'json') return text;
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new Error(`"${label}" is not valid JSON. Check its quotes and commas.`, { cause });
  }
}
