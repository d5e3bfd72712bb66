import { messageOf } from '../base/problem.ts';
import { type Checked, check, type FieldError, inside } from './field-error.ts';
import { onMissErrors } from './on-miss.ts';
import { REVISION, type Spec } from './schema.ts';
import { selectorErrors } from './selector.ts';
import { referringSchema, resolveSpec, type SharedSource } from './shared-source.ts';
import { checkTable, type Table } from './table.ts';
import { parseBlacklist } from './windows/blacklist.ts';
import { parseSchedule } from './windows/cron-times.ts';

// A table's name becomes the last part of an annotation's name, which has at most 63 characters.
export const NAME_RULE = "a table's name has at most 63 lower-case letters, digits, - and ., with no - or . at an end";
const NAME = /^(?=.{1,63}$)[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;

// Each of a table's pods gets its spec in an annotation, and all of a pod's annotations share 256 KiB.
const MAX_SPEC_BYTES = 64 * 1024;

/** Undefined where the text is no whole number. */
export function parseRevision(text: string): number | undefined {
  return /^\d{1,15}$/.test(text.trim()) ? Number(text) : undefined;
}

interface Written {
  metadata: { name?: string; annotations?: Record<string, string> };
  spec?: unknown;
}

/** Every check that a table must pass: `checkTable`, and its name, size, selector and windows. */
export function validateTable({ metadata, spec }: Written): Checked<Table> {
  const name = metadata.name ?? '';
  const errors = metadataErrors(metadata);
  if (Buffer.byteLength(JSON.stringify(spec ?? null)) > MAX_SPEC_BYTES) {
    return { errors: [...errors, { path: ['spec'], message: 'is larger than 64 KiB as JSON' }] };
  }
  const checked = checkTable(name, spec);
  if (checked.errors) return { errors: [...errors, ...checked.errors] };
  errors.push(...settingsErrors(checked.value.spec), ...onMissErrors(checked.value));
  return errors.length > 0 ? { errors } : checked;
}

/** The same for a table with a `source.ref`. */
export function validateReferring({ metadata, spec }: Written, source: SharedSource): Checked<Table> {
  const { value, errors } = resolveSpec(spec, source);
  return errors ? { errors } : validateTable({ metadata, spec: value });
}

/** What can be found wrong in such a table before its source is known. */
export function referringErrors({ metadata, spec }: Written): FieldError[] {
  const { value, errors } = check(referringSchema, spec, ['spec']);
  return [...metadataErrors(metadata), ...(errors ?? settingsErrors(value))];
}

function metadataErrors({ name = '', annotations }: Written['metadata']): FieldError[] {
  const errors: FieldError[] = NAME.test(name)
    ? []
    : [{ path: ['metadata', 'name'], message: name ? NAME_RULE : 'is required' }];
  if (parseRevision(annotations?.[REVISION] ?? '0') === undefined) {
    errors.push({ path: ['metadata', 'annotations', REVISION], message: 'must be a whole number, like "7"' });
  }
  return errors;
}

/** What is wrong in the fields that need no roll. */
function settingsErrors({ podSelector, reload }: Pick<Spec, 'podSelector' | 'reload'>): FieldError[] {
  const windows = parseBlacklist(reload.blacklist, reload.timeZone).errors;
  const errors = [
    ...inside(['spec', 'podSelector'], selectorErrors(podSelector)),
    ...inside(['spec', 'reload'], windows),
  ];
  try {
    if (reload.schedule && !windows) parseSchedule(reload.schedule, reload.timeZone);
  } catch (error) {
    errors.push({ path: ['spec', 'reload', 'schedule'], message: messageOf(error) });
  }
  return errors;
}
