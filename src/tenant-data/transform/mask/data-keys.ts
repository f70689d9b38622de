// Is a key that no rule names the name of a field, or could it be data, as in a map by address?
import { looksGenerated } from '../../ids/generated.js';
import type { People } from './people.js';

const LONGEST_NAME = 64;
const NAME = /^[\p{L}_$][\p{L}\d_$]*$/u;
/** Columns that came from a spreadsheet have spaces and the like. */
const TOP_LEVEL_NAME = /^[\p{L}_$][\p{L}\d_$ #%/()?-]*$/u;

/** `parent` is the name of the field that holds the key, unless the document itself does. */
export function couldBeData(key: string, parent: string | undefined, people: People): boolean {
  if (key.length > LONGEST_NAME || /\d{4}/.test(key) || (/\d/.test(key) && looksGenerated(key)))
    return true;
  if (parent === undefined) return !TOP_LEVEL_NAME.test(key) || (/ /.test(key) && people.goBy(key));
  const breaksStyle = /^\p{Ll}/u.test(parent) && /^[\p{Lu}\p{Lo}]/u.test(key);
  return !NAME.test(key) || breaksStyle || people.goBy(key);
}
