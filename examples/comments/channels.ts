import { randomUUID } from 'node:crypto';
import { channel } from 'live-template-kit/server';
import { z } from 'zod';

interface Comment {
  id: string;
  name: string;
  text: string;
  replies: Comment[];
}

const ARTICLES = ['bread'];
const MOST_COMMENTS = 200;

const Post = z.object({
  parent: z.string().optional(),
  text: z.string().trim().min(1, 'Write something first').max(2000, 'Use 2,000 characters at most'),
});

const flatten = (comments: Comment[]): Comment[] =>
  comments.flatMap((comment) => [comment, ...flatten(comment.replies)]);

export default {
  'comments:*article': channel({
    authorize: ({ match }) => ARTICLES.includes(match.article),
    shared: () => ({ comments: [] as Comment[] }),
    state: () => ({ author: '' }),
    events: {
      sign: {
        schema: z.object({ name: z.string().trim().max(24) }),
        handle: ({ name }, { state }) => (state.author = name),
      },
      post: {
        schema: Post,
        handle({ parent, text }, { shared, state, reject }) {
          const all = flatten(shared.comments);
          if (all.length >= MOST_COMMENTS) return reject('Not posted', { text: 'This thread is full' });
          const siblings = parent ? all.find(({ id }) => id === parent)?.replies : shared.comments;
          if (!siblings) return reject('Not posted', { text: 'That comment is gone' });
          siblings.push({ id: randomUUID(), name: state.author || 'Guest', text, replies: [] });
        },
      },
    },
  }),
};
