/** The log feed's DDL, which `live-template sql` prints too. Names come quoted. */

export const createPublication = (name: string, hasGenerated: boolean): string =>
  `create publication ${name} with (publish_via_partition_root = true${hasGenerated ? ', publish_generated_columns = stored' : ''})`;

export const publish = (name: string, table: string): string =>
  `alter publication ${name} add table only ${table}`;

export const logWholeRows = (table: string): string => `alter table ${table} replica identity full`;

/** It fails if publishing has made the table's updates and deletes fail. */
export const planDelete = (table: string): string => `explain delete from only ${table} where false`;
