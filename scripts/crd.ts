// Writes the CRDs from the zod schemas. With --check it only fails where a written copy is stale.

import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import * as z from 'zod';
import { calendarStatusSchema, sourceStatusSchema } from '../src/roll/shared-status.ts';
import { statusSchema } from '../src/roll/status.ts';
import { CALENDAR_KIND, CALENDAR_PLURAL, calendarSchema } from '../src/table/calendar.ts';
import { cel } from '../src/table/fields.ts';
import { KIND_NAMES } from '../src/table/kinds/registry.ts';
import { GROUP, KIND, PLURAL, specSchema, VERSION } from '../src/table/schema.ts';
import { maxScansField, refField, SOURCE_KIND, SOURCE_PLURAL } from '../src/table/shared-source.ts';
import { sourceSchema } from '../src/table/source-schema.ts';
import { NAME_RULE } from '../src/table/validate.ts';

// A chart cannot read a file outside its own folder.
const FOLDERS = ['crds', 'charts/dimtable/files'];

type Schema = { [keyword: string]: unknown; properties?: Record<string, Schema>; anyOf?: Schema[]; items?: Schema };

/** Kubernetes takes only a part of JSON Schema, and has words of its own for the rest. */
function structural({ $schema, propertyNames, additionalProperties, anyOf, ...schema }: Schema): Schema {
  if (schema.maximum === Number.MAX_SAFE_INTEGER) Object.assign(schema, { maximum: undefined, format: 'int64' });
  if (schema.minimum === Number.MIN_SAFE_INTEGER) schema.minimum = undefined;
  if (anyOf) {
    const [number, text] = anyOf;
    const either = [{ type: 'integer' }, { type: 'string' }];
    return {
      ...schema,
      anyOf: either,
      minimum: number?.minimum,
      pattern: text?.pattern,
      'x-kubernetes-int-or-string': true,
    };
  }
  if (schema.items) schema.items = structural(schema.items);
  if (schema.properties) {
    schema.properties = Object.fromEntries(Object.entries(schema.properties).map(([k, v]) => [k, structural(v)]));
  } else if (additionalProperties) {
    const typed = 'type' in (additionalProperties as Schema);
    return { ...schema, ...(typed ? { additionalProperties } : { 'x-kubernetes-preserve-unknown-fields': true }) };
  }
  return schema;
}

function schemaOf(schema: z.ZodType): Schema {
  return structural(z.toJSONSchema(schema, { io: 'input' }) as Schema);
}

const column = (name: string, jsonPath: string, type = 'string', priority?: number): object => ({
  name,
  type,
  jsonPath,
  priority,
});
const ready = '.status.conditions[?(@.type=="Ready")]';

type Rule = { rule: string; message: string };
const RULES = 'x-kubernetes-validations';

/**
 * A table's `source`, or a DimensionSource, may hold half of the fields. So they have no defaults, which would override
 * the other half's, and their rules move up to where `ref` can be seen. Gives those rules.
 */
function halve(source: Schema): Rule[] {
  const rules = KIND_NAMES.flatMap((kind): Rule[] => {
    const schema = source.properties?.[kind] as Schema;
    const { required = [], [RULES]: own = [] } = schema as { required?: string[]; [RULES]?: Rule[] };
    const fieldOf = (_: string, tested: string, name: string): string => {
      const [path, preset] = [`self.${kind}.${name}`, schema.properties?.[name]?.default];
      return tested || preset === undefined ? tested + path : `(has(${path}) ? ${path} : ${JSON.stringify(preset)})`;
    };
    const moved = [
      ...required.map((name) => ({ rule: `has(self.${name})`, message: `${name} is required` })),
      ...own,
    ].map(({ rule, message }) => ({
      rule: `!has(self.${kind}) || (${rule.replace(/(has\(|)self\.(\w+)/g, fieldOf)})`,
      message,
      fieldPath: `.${kind}`,
    }));
    Object.assign(schema, { required: undefined, [RULES]: undefined });
    for (const field of Object.values(schema.properties ?? {})) field.default = undefined;
    return moved;
  });
  for (const field of Object.values(source.properties ?? {})) field.default = undefined;
  return rules;
}

function tableSpec(): Schema {
  const spec = schemaOf(specSchema);
  const source = spec.properties?.source as Schema;
  const rules = [...(source[RULES] as Rule[]), ...halve(source)];
  source[RULES] = rules.map((each) => ({ ...each, rule: `has(self.ref) || ${each.rule}` }));
  source.properties = { ref: schemaOf(refField), ...source.properties };
  return spec;
}

function sourceSpec(): Schema {
  const spec = schemaOf(sourceSchema);
  halve(spec);
  return {
    ...spec,
    description: 'The fields of source that its tables share.',
    properties: { ...spec.properties, maxConcurrentScans: schemaOf(maxScansField) },
  };
}

interface Resource {
  kind: string;
  plural: string;
  shortName: string;
  scope: string;
  columns: object[];
  root: Schema;
  spec: Schema;
  status: z.ZodType;
}

const RESOURCES: Resource[] = [
  {
    kind: KIND,
    plural: PLURAL,
    shortName: 'dim',
    scope: 'Namespaced',
    columns: [
      column('Source', '.status.source'),
      column('Policy', '.status.policy'),
      column('Pods', '.status.readyPods'),
      column('Rows', '.status.rows', 'integer'),
      column('Last reload', '.status.lastReloadTime', 'date'),
      // kubectl shows a date as an age, and one in the future as <invalid>.
      column('Next reload', '.status.nextReloadTime'),
      column('Ready', `${ready}.status`),
      column('Up to date', '.status.conditions[?(@.type=="UpToDate")].status'),
      column('Suspended', '.spec.reload.suspend', 'boolean'),
      column('Kept', '.status.conditions[?(@.type=="Kept")].status', 'string', 1),
      column('As of', '.status.asOf', 'date', 1),
      column('Held until', '.status.heldUntil', 'string', 1),
      column('Message', `${ready}.message`, 'string', 1),
    ],
    root: {
      description: "A table that stream jobs look rows up in, through a sidecar in each of the job's pods.",
      ...cel(['size(self.metadata.name) <= 63', NAME_RULE]),
    },
    spec: tableSpec(),
    status: statusSchema,
  },
  {
    kind: SOURCE_KIND,
    plural: SOURCE_PLURAL,
    shortName: 'dimsrc',
    scope: 'Namespaced',
    columns: [
      column('Kind', '.status.kind'),
      column('Tables', '.status.tables', 'integer'),
      column('Max scans', '.spec.maxConcurrentScans', 'integer'),
      column('Ready', `${ready}.status`),
    ],
    root: { description: 'A server, its Secret and a limit on scans, for the tables that refer to it.' },
    spec: sourceSpec(),
    status: sourceStatusSchema,
  },
  {
    kind: CALENDAR_KIND,
    plural: CALENDAR_PLURAL,
    shortName: 'dimcal',
    scope: 'Cluster',
    columns: [
      column('Tables', '.status.tables', 'integer'),
      column('Suspend', '.spec.suspend', 'boolean'),
      column('Window start', '.status.windowStart'),
      column('Window end', '.status.windowEnd'),
      column('Ready', `${ready}.status`),
    ],
    root: { description: 'Windows with no reloads, for the tables of many namespaces.' },
    spec: schemaOf(calendarSchema),
    status: calendarStatusSchema,
  },
];

function crdOf({ kind, plural, shortName, scope, columns, root, spec, status }: Resource): object {
  const properties = {
    apiVersion: { type: 'string' },
    kind: { type: 'string' },
    metadata: { type: 'object' },
    spec,
    // Tools that wait for readiness read an absent status as healthy.
    status: { ...schemaOf(status), default: { observedGeneration: -1 } },
  };
  const version = {
    name: VERSION,
    served: true,
    storage: true,
    subresources: { status: {} },
    additionalPrinterColumns: [...columns, column('Age', '.metadata.creationTimestamp', 'date')],
    schema: { openAPIV3Schema: { type: 'object', ...root, required: ['spec'], properties } },
  };
  const names = { kind, listKind: `${kind}List`, plural, singular: kind.toLowerCase(), shortNames: [shortName] };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${GROUP}` },
    spec: { group: GROUP, scope, names, versions: [version] },
  };
}

for (const resource of RESOURCES) {
  const yaml = stringify(crdOf(resource), { lineWidth: 120, version: '1.1', aliasDuplicateObjects: false });
  const text = `# Generated by scripts/crd.ts from the zod schemas.\n${yaml}`;
  for (const copy of FOLDERS.map((folder) => `${folder}/${resource.plural}.yaml`)) {
    const path = join(import.meta.dirname, '..', copy);
    if (!process.argv.includes('--check')) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text);
    } else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
      console.error(`${copy} is stale: run node scripts/crd.ts`);
      process.exitCode = 1;
    }
  }
}
