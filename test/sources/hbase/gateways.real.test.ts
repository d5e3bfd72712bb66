// The long form of what hbase.slow.test.ts covers: the contract through each gateway, and REST gateways that can do less.
import { after } from 'node:test';
import { type Scope, sourceContract } from '../contract.ts';
import { faultCases } from './fault-cases.ts';
import { gatewayFixtures } from './fixture.ts';
import { readOnly, startFront, withoutBase64 } from './front.ts';
import { startHBase } from './server.ts';
import { valueCases, type Ways } from './value-cases.ts';

const hbase = await startHBase({ gateways: true });
after(() => hbase.stop());
const { rest, thrift } = await gatewayFixtures(hbase);

const ways: Ways = {
  'rest, with no base64 keys': async (t) => ({ rest: { url: await startFront(t, hbase.restUrl, withoutBase64) } }),
  'rest, read-only': async (t) => ({ rest: { url: await startFront(t, hbase.restUrl, readOnly) } }),
};
valueCases(() => hbase, ways);
faultCases(() => hbase, ways);

// value-cases.ts reads every type and row key through each gateway.
const scope: Scope = { parts: ['text', 'logins', 'lookup faults', 'scan faults'] };
sourceContract('HBase by REST', rest, scope);
sourceContract('HBase by Thrift', thrift, scope);
