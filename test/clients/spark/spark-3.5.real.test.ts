import { sparkTests } from './cases.ts';

sparkTests('3.5', { mapped: false });
