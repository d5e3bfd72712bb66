import { longForm } from './long-form.ts';

await longForm('MariaDB');
