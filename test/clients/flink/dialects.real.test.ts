import { describe } from 'node:test';
import { dialectTests } from './dialects.ts';
import { cluster, pg } from './stage.ts';

describe('on Flink 2', { concurrency: 3 }, () => dialectTests(cluster('2', { jdbc: true }).sql, pg));
