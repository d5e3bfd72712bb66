import { after } from 'node:test';
import { sourceContract } from '../contract.ts';
import { oracleFixture } from './fixture.ts';
import { startOracle } from './server.ts';

const oracle = await startOracle();
after(() => oracle.stop());

sourceContract('Oracle', oracleFixture(oracle));
