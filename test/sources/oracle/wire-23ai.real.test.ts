import { wireTests } from './wire/cases.ts';

await wireTests('23ai');
