// storage: Disk against Memory, and its memory at ten times the rows. PART=speed or PART=memory runs one half.
// ROWS (10,000,000) is the size of the table, and MANY_ROWS (ten times that) the larger one of the second half.
import { startPostgres } from '../support/postgres.ts';
import { memoryFigures } from './disk/memory.ts';
import { speedFigures } from './disk/speed.ts';
import { markdownWithTargets } from './lookups/figures.ts';
import { machine } from './lookups/publish.ts';

const { PART } = process.env;
const ROWS = Number(process.env.ROWS ?? 10_000_000);
const MANY_ROWS = Number(process.env.MANY_ROWS ?? 10 * ROWS);

const postgres = await startPostgres({ log: false, settings: { shared_buffers: '256MB' } });
const speed = PART === 'memory' ? [] : await speedFigures(postgres, ROWS);
const memory = PART === 'speed' ? [] : await memoryFigures(postgres, ROWS, MANY_ROWS);
await postgres.stop();
console.log([markdownWithTargets([...speed, ...memory]), await machine()].join('\n\n'));
