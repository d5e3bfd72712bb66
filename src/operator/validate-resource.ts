import { isDeepStrictEqual } from 'node:util';
import { Problem, quote } from '../base/problem.ts';
import type { Api } from '../kubernetes/api.ts';
import { keptDefaultErrors } from '../migrations/spec.ts';
import type { TableObject } from '../roll/observed.ts';
import { CALENDAR_KIND, validateCalendar } from '../table/calendar.ts';
import { type FieldError, formatErrors } from '../table/field-error.ts';
import { REVISION } from '../table/schema.ts';
import { overriddenFields, SOURCE_KIND, sourceRefOf, validateSource } from '../table/shared-source.ts';
import { referringErrors, validateReferring, validateTable } from '../table/validate.ts';
import { findSource } from './admission-sources.ts';

type Resource = TableObject & { kind?: string };

export interface Change {
  namespace: string;
  object: unknown;
  oldObject?: unknown;
}

/** Checks a table, a calendar or a source that is being written. Gives warnings, and throws a Problem to refuse it. */
export async function validateResource({ namespace, object, oldObject }: Change, api: Api): Promise<string[]> {
  const resource = object as Resource;
  const { kind, metadata, spec } = resource;
  // One that came in while the webhook was down can still lose a finalizer or gain a label.
  const checked = (each: Resource): unknown => [each.spec, each.metadata.annotations?.[REVISION]];
  if (oldObject && isDeepStrictEqual(checked(oldObject as Resource), checked(resource))) return [];
  if (kind === CALENDAR_KIND) refuse(validateCalendar(metadata.name, spec).errors);
  else if (kind === SOURCE_KIND) refuse(validateSource(metadata.name, spec).errors);
  else if (sourceRefOf(spec) === undefined) refuse(validateTable(resource).errors);
  else return reviewReferring(resource, oldObject as Resource | undefined, namespace, api);
  return [];
}

/** What the source could mend is only a warning: the same commit may be about to apply it. */
async function reviewReferring(
  table: Resource,
  old: Resource | undefined,
  namespace: string,
  api: Api,
): Promise<string[]> {
  refuse(referringErrors(table));
  const ref = sourceRefOf(table.spec) as string;
  const source = (await findSource(api, namespace, ref)) ?? 'is not in this namespace';
  refuse(keptDefaultErrors(old?.spec, table.spec, typeof source === 'string' ? undefined : source));
  if (typeof source === 'string') return [`spec.source.ref: the DimensionSource ${quote(ref)} ${source}`];
  const { errors = [] } = validateReferring(table, source);
  const dependsOnSource = ({ path }: FieldError): boolean =>
    path[1] === 'source' && typeof path.reduce((at: unknown, step) => Object(at)[step], table) !== 'string';
  refuse(errors.filter((error) => !dependsOnSource(error)));
  const overridden = overriddenFields(table.spec, source).join(', ');
  return [
    ...errors.map((error) => formatErrors([error])),
    ...(overridden ? [`${overridden}: the table's own value overrides that of the DimensionSource ${quote(ref)}`] : []),
  ];
}

function refuse(errors: readonly FieldError[] = []): void {
  if (errors.length > 0) throw new Problem('InvalidSpec', formatErrors(errors));
}
