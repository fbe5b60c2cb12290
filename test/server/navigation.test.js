import { expect, it } from 'vitest';
import { openRoom, serve } from '../support/channels.js';

const app = {
  state: () => ({ place: null }),
  navigate(place, { state, navigate, reject, setTitle }) {
    if (place.query.to) return navigate(place.query.to);
    if (place.path === '/loop') return navigate('/loop');
    state.place = place;
    setTitle(place.path);
    if (place.path === '/private') reject('No');
  },
  events: { go: ({ url, replace }, { navigate }) => navigate(url, { replace }) },
};

it('runs the hook at join and for each move, with the URL decoded', async () => {
  const visitor = await serve({ app }).join('app', { url: '/a%20b//c%2Fd/%zz?q=x+y&__proto__=1' });
  expect(visitor.state.place).toEqual({
    path: '/a%20b//c%2Fd/%zz',
    segments: ['a b', 'c/d', '%zz'],
    query: { q: 'x y' },
  });
  await visitor.navigate('//other.example/x');
  expect(visitor.state.$page).toEqual({
    url: '//other.example/x',
    path: '//other.example/x',
    title: '//other.example/x',
  });
});

it('gives the hook every value of a name', async () => {
  const { live } = await openRoom({
    navigate: ({ query, searchParams }, { state }) => (state.tags = [query.tag, searchParams.getAll('tag')]),
  });
  await live.navigate('/?tag=red&tag=sky+blue');
  expect(live.state.tags).toEqual(['sky blue', ['red', 'sky blue']]);
});

it('follows a handler’s move and a hook’s redirect in the same turn', async () => {
  const { live } = await openRoom(app);
  await live.send('go', { url: 'a/?to=b' });
  expect(live.state).toMatchObject({
    place: { path: '/a/b' },
    $page: { url: '/a/b', move: { replace: false } },
  });
  await live.navigate('/?to=/c');
  expect(live.state.$page).toMatchObject({ url: '/c', move: { replace: true } });
  await live.send('go', { url: 'https://pay.example/x' });
  expect(live.state.$page).toMatchObject({ url: '/c', move: { away: 'https://pay.example/x' } });
});

it('stays where it is after a rejection, a circle or a URL that is not a path', async () => {
  const { live, log } = await openRoom(app);
  const before = live.state;
  await expect(live.navigate('/private')).rejects.toMatchObject({ code: 'rejected' });
  await expect(live.navigate('@other.example')).rejects.toMatchObject({ code: 'bad-payload' });
  for (const url of ['/loop', '//other.example', '/\\other.example', 'javascript:alert(1)'])
    await expect(live.send('go', { url })).rejects.toMatchObject({ code: 'failed' });
  expect([live.state, log[0]]).toEqual([before, expect.stringContaining('in a circle')]);
});

it('says what a channel without the hook lacks', async () => {
  const { live, log } = await openRoom({ events: app.events });
  await live.send('go', { url: '/' }).catch(() => {});
  expect(log[0]).toContain('navigate hook');
  await expect(live.navigate('/')).rejects.toThrow('no navigate hook');
});
