import { after, describe } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { LOGICAL } from '../late-rows.ts';
import { startFlink } from './cluster.ts';
import { lateRowTests } from './late-rows.ts';

const [pg, flink] = await Promise.all([startPostgres(LOGICAL), startFlink({ line: '2' })]);
after(() => Promise.all([flink.stop(), pg.stop()]));

describe('on Flink 2', () => lateRowTests(() => flink, pg, { shuffles: true }));
