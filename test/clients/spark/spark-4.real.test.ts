import { sparkTests } from './cases.ts';

sparkTests('4', { mapped: true });
