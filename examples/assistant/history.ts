export interface Message {
  id: number;
  role: 'user' | 'assistant';
  text: string;
  isStopped?: boolean;
}

const PAGE_SIZE = 20;
const EXCHANGES = 30;

function exchange(number: number): Message[] {
  return [
    { id: 2 * number - 1, role: 'user', text: `What is ${number} squared?` },
    { id: 2 * number, role: 'assistant', text: `${number} × ${number} is **${number ** 2}**.` },
  ];
}

/** A made-up past, so that there is something to scroll up to. Yours would be in a database. */
const history = Array.from({ length: EXCHANGES }, (_, index) => exchange(index + 1)).flat();

/** The page of messages that ends just before `id`, or the newest page. */
export function messagesBefore(id = Infinity): { messages: Message[]; hasOlder: boolean } {
  const older = history.filter((message) => message.id < id);
  return { messages: older.slice(-PAGE_SIZE), hasOlder: older.length > PAGE_SIZE };
}
