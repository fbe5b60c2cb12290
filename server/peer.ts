/** Loads an optional peer dependency, or says how to install it. */
export async function importPeer<Module>(
  install: string,
  purpose: string,
  load: () => Promise<Module>,
): Promise<Module> {
  try {
    return await load();
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).endsWith('MODULE_NOT_FOUND')) throw error;
    throw new Error(`${purpose} needs a package that is not installed. Run: npm install ${install}`, {
      cause: error,
    });
  }
}
