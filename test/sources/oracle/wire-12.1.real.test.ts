import { wireTests } from './wire/cases.ts';

await wireTests('12.1');
