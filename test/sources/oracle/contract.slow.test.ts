import { after, describe } from 'node:test';
import { sourceContract } from '../contract.ts';
import { oracleFixture } from './fixture.ts';
import { startOracle } from './server.ts';
import { oracleTests } from './specifics.ts';
import { statementTests } from './statements.ts';

const oracle = await startOracle();
after(() => oracle.stop());

// contract.real.test.ts has every part.
sourceContract('Oracle', oracleFixture(oracle), { parts: ['text', 'types', 'rows', 'missing table', 'logins'] });
describe('Oracle', () => oracleTests(oracle));
describe("Oracle's statements", () => statementTests(oracle));
