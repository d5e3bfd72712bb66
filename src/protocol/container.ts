// What injection, the sidecar and a keeper's manifest must agree on.
import { MiB } from '../base/units.ts';

export const DEFAULT_PORTS = { http: 7480, redis: 7379, status: 7481, peer: 7482 } as const;

export const IMAGE_USER = 65_532;
/** The volume of the sidecar's snapshots. A keeper with storage brings its own. */
export const DATA_VOLUME = 'dimtable-data';
/** A keeper's manifest names this image, and gets the chart's. So it needs no registry, and no edit at an upgrade. */
export const KEEPER_IMAGE = 'dimtable';

/** The jars that the image holds, each in `connectors/NAME` beside the command. */
export const CONNECTORS = ['flink-2', 'flink-1.20', 'spark'] as const;
export type Connector = (typeof CONNECTORS)[number];

/** What a sidecar needs besides its tables' data: Node, the drivers, a load's worker, and requests in flight. */
export const BASE_MEMORY: number = 192 * MiB;
/** What it needs more to read keys from a source, since a large row is held several times while it is decoded. */
export const FETCH_MEMORY: number = 128 * MiB;
/** What it takes of its pool to build a snapshot on disk, of any size. */
export const DISK_BUILD_MEMORY: number = 16 * MiB;
/** The part of its ephemeral storage that is for logs. The kubelet counts those too, and by default keeps five files of 10Mi. */
export const LOGS: number = 64 * MiB;
