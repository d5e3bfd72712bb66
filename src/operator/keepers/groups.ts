// Which tables share a keeper, and how large that keeper is.
import { MiB, type Millis, parseSize } from '../../base/units.ts';
import { type Admitted, admit } from '../../roll/admission.ts';
import type { KeeperPlan } from '../../roll/observed.ts';
import { readInForce, readSpec } from '../../roll/specs.ts';
import { specInService } from '../../roll/tracks.ts';
import { kindOf } from '../../table/kinds/registry.ts';
import type { Table } from '../../table/table.ts';
import type { TableRecord } from '../controller/records.ts';
import { readOverrides } from '../inject/annotations.ts';
import { bytesOnDisk, keptWhole, type MemoryDefaults, memoryFor } from '../inject/memory.ts';

/** A pod's annotations hold 256 KiB. An order doubles during a check, and grows with its tasks and peers. */
const MAX_ORDER_BYTES = 80 * 1024;
/** A keeper has room for twice its tables' bytes. It is replaced once they need more than this share of that. */
const FULL = 0.7;
/** It has this much more, since a small table may well grow tenfold in one reload. */
const SPARE = 32 * MiB;
/** Tables share a keeper while they need at most this much ephemeral storage, which most nodes can give one pod. */
const MAX_SHARED_DISK = 32 * 1024 * MiB;

/** A table after its newest plan, with its source resolved. */
export interface PlannedTable {
  object: TableRecord;
  keeper: KeeperPlan;
}

export interface Member extends PlannedTable {
  name: string;
  /** With its specs as a keeper holds them. */
  admitted: Admitted;
}

/** The tables that one keeper is to hold, in the order of their names. */
export interface Group {
  members: Member[];
  /** In bytes. A table with a volume is alone in its group. */
  volumeSize?: number;
  /** The sidecar's memory limit in a new keeper, and the least that will do in one that is there. */
  memory: { limit: number; least: number };
  /** The ephemeral storage that its Disk tables need, in bytes. With a volume it is 0. */
  disk: number;
}

export function groupsOf(tables: readonly PlannedTable[], defaults: MemoryDefaults, now: Millis): Group[] {
  const members = tables
    .filter(({ keeper }) => keeper.wanted)
    .map((table) => {
      const admitted = keptWhole(admit(table.object, { keeper: true, managed: true }, now));
      return { ...table, name: table.object.metadata.name, admitted };
    })
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  return [...Map.groupBy(members, placeOf).values()]
    .flatMap((alike) => splitToFit(alike, defaults))
    .map((part) => {
      const volumeSize = volumeSizeOf(part[0] as Member);
      return { members: part, volumeSize, memory: memoryOf(part, defaults), disk: volumeSize ? 0 : diskOf(part) };
    });
}

const diskOf = (members: readonly Member[]): number => bytesOnDisk(members.map(({ admitted }) => admitted));

function volumeSizeOf({ object }: Member): number | undefined {
  const { volumeSize } = readInForce(object, specInService(object)).table?.spec.keeper ?? {};
  return volumeSize === undefined ? undefined : parseSize(volumeSize);
}

/** It goes by the spec in service, so that a typo in an edit moves no table. */
function placeOf(member: Member): string {
  if (volumeSizeOf(member) !== undefined) return member.name;
  const { source, secretRef } = readSpec(member.name, specInService(member.object)).table as Table;
  return JSON.stringify([source.kind, kindOf(source).server(source), secretRef?.name]);
}

/** Admission refuses a pod whose orders or memory pass a limit, and no node may have its disk. A further keeper takes the rest. */
function splitToFit(members: Member[], defaults: MemoryDefaults): Member[][] {
  const parts: Member[][] = [];
  let orderBytes = 0;
  for (const member of members) {
    const [part, bytes] = [parts.at(-1), JSON.stringify(member.admitted.order).length];
    const fits = (tables: Member[]): boolean =>
      orderBytes + bytes <= MAX_ORDER_BYTES &&
      limitFor(tables, defaults, 1) <= (defaults.maxMemory ?? Infinity) &&
      diskOf(tables) <= MAX_SHARED_DISK;
    const joins = part !== undefined && fits([...part, member]);
    if (joins) part.push(member);
    else parts.push([member]);
    orderBytes = bytes + (joins ? orderBytes : 0);
  }
  return parts;
}

function memoryOf(members: readonly Member[], defaults: MemoryDefaults): Group['memory'] {
  const needed = limitFor(members, defaults, 1);
  const allowed = Math.floor((defaults.maxMemory ?? Infinity) / MiB) * MiB;
  return { limit: Math.max(needed, Math.min(needed + SPARE, allowed)), least: limitFor(members, defaults, FULL) };
}

/** What injection would give the sidecar if the tables had this share of their bytes. */
function limitFor(members: readonly Member[], { baseMemory }: MemoryDefaults, share: number): number {
  const sized = members.map(({ admitted }) => ({
    ...admitted,
    measuredBytes: admitted.measuredBytes && admitted.measuredBytes * share,
  }));
  return memoryFor(sized, readOverrides(), { baseMemory, memory: 'auto' }).limit;
}
