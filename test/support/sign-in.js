export const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

/** Signs in as one of the two users that the example and the docs have. */
export async function signIn(page, name, password = `${name}-demo`) {
  await page.getByLabel('Name').fill(name);
  await page.getByLabel('Password').fill(password);
  await press(page, 'Sign in');
}
