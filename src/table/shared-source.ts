// A DimensionSource holds the fields of `source` that several tables share.
import * as z from 'zod';
import { quote } from '../base/problem.ts';
import { type Checked, check, inside } from './field-error.ts';
import { count, text } from './fields.ts';
import { KIND_NAMES, KINDS } from './kinds/registry.ts';
import { specSchema } from './schema.ts';
import { sourceSchema, zoneErrors } from './source-schema.ts';

export const SOURCE_KIND = 'DimensionSource';
export const SOURCE_PLURAL = 'dimensionsources';

export const refField = text(
  "A DimensionSource in this namespace. The fields here are laid over that one's.",
  253,
).regex(/^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/, "must be a DimensionSource's name: lower-case letters, digits, - and .");
export const maxScansField = count('The scans that its tables may run at once. Default no limit.', 1, 10_000);

/** The same fields, with none required and no default: the other half of a pair may set them. */
function optionalFields({ shape }: z.ZodObject): z.ZodRawShape {
  const fields = Object.entries<z.ZodType>(shape);
  return Object.fromEntries(
    fields.map(([name, field]) => [name, z.optional(field instanceof z.ZodDefault ? field.unwrap() : field)]),
  );
}

const half = z.strictObject({
  ...optionalFields(sourceSchema),
  ...Object.fromEntries(
    KIND_NAMES.map((kind) => [
      kind,
      z.strictObject(optionalFields(KINDS[kind].schema as unknown as z.ZodObject)).optional(),
    ]),
  ),
});

const sharedSchema = half.extend({ maxConcurrentScans: maxScansField.optional() });
export const referringSchema = z.strictObject({ ...specSchema.shape, source: half.extend({ ref: refField }) });

type Fields = Record<string, unknown>;

export interface SharedSource {
  name: string;
  kind: string;
  /** What it lends to a table's `source`. */
  fields: Fields;
  maxConcurrentScans?: number;
}

const kindsOf = (fields: Fields): string[] => KIND_NAMES.filter((kind) => fields[kind] !== undefined);

export function validateSource(name: string, input: unknown): Checked<SharedSource> {
  const { value, errors: schemaErrors } = check(sharedSchema, input, ['spec']);
  if (schemaErrors) return { errors: schemaErrors };
  const { maxConcurrentScans, ...fields } = value as Fields & Pick<SharedSource, 'maxConcurrentScans'>;
  const errors = inside(['spec'], zoneErrors(fields.timeZone as string | undefined));
  if (kindsOf(fields).length !== 1)
    errors.push({ path: ['spec'], message: `set exactly one of ${KIND_NAMES.join(', ')}` });
  return errors.length > 0
    ? { errors }
    : { value: { name, kind: kindsOf(fields)[0] as string, fields, maxConcurrentScans } };
}

/** The name of the DimensionSource that a table's spec refers to. */
export function sourceRefOf(spec: unknown): string | undefined {
  const ref = (spec as { source?: { ref?: unknown } } | null | undefined)?.source?.ref;
  return ref === undefined ? undefined : String(ref);
}

/** A table's own fields of its source's kind, without a default TLS mode that would weaken the source's. */
function ownFields(source: Fields, { kind, fields }: SharedSource): Fields {
  const { sslMode, tls } = Object(fields[kind]);
  const own = { ...Object(source[kind]) };
  // A stored table may hold these defaults although nobody chose them.
  if (own.sslMode === 'prefer' && /^(require|verify)/i.test(sslMode)) delete own.sslMode;
  if (own.tls === false && tls) delete own.tls;
  return own;
}

/** The spec with the source's fields in place of its `ref`. A field that holds others, like `secretRef`, is taken whole. */
export function resolveSpec(spec: unknown, shared: SharedSource): Checked<unknown> {
  const { name, kind, fields } = shared;
  const { ref: _, ...own } = (spec as { source: Fields }).source;
  const other = kindsOf(own).find((each) => each !== kind);
  if (other)
    return {
      errors: [
        { path: ['spec', 'source', other], message: `the DimensionSource ${quote(name)} is of the kind ${kind}` },
      ],
    };
  return {
    value: {
      ...(spec as Fields),
      source: { ...fields, ...own, [kind]: { ...Object(fields[kind]), ...ownFields(own, shared) } },
    },
  };
}

/** The fields of a spec that override its source's. */
export function overriddenFields(spec: unknown, shared: SharedSource): string[] {
  const { kind, fields } = shared;
  const own = (spec as { source: Fields }).source;
  const differing = (mine: Fields, theirs: Fields): string[] =>
    Object.keys(theirs).filter(
      (name) => Object(mine[name]) !== mine[name] && mine[name] !== undefined && mine[name] !== theirs[name],
    );
  const nested = differing(ownFields(own, shared), Object(fields[kind])).map((name) => `${kind}.${name}`);
  return [...nested, ...differing(own, fields)].map((name) => `spec.source.${name}`);
}
