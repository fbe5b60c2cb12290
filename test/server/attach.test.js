import { once } from 'node:events';
import express from 'express';
import { channel, createServer } from 'live-template-kit/server';
import { expect, it, onTestFinished } from 'vitest';
import { join, when } from '../support/wire.js';

it('attaches to an Express app, whose routes can update a room', async () => {
  const live = createServer({ channels: { orders: channel({ shared: () => ({ orders: [] }) }) } });
  const app = express().post('/orders/:item', async (request, response) => {
    await live.update('orders', ({ shared }) => shared.orders.push(request.params.item));
    response.sendStatus(201);
  });
  const http = app.listen(0, '127.0.0.1');
  live.attach(http);
  onTestFinished(() => live.close().then(() => http.close()));
  await once(http, 'listening');
  const origin = `http://127.0.0.1:${http.address().port}`;

  expect((await fetch(`${origin}/orders/tea`, { method: 'POST' })).status).toBe(201);
  const client = await join(`${origin}/live_state`, 'orders');
  await fetch(`${origin}/orders/cake`, { method: 'POST' });
  await when(client, ({ state }) => state.orders.length === 2);
  expect(client.state.orders).toEqual(['tea', 'cake']);
  expect((await fetch(`${origin}/live-template.js`)).status).toBe(200);
  expect(await (await fetch(`${origin}/other`)).text()).toContain('Cannot GET');
  await expect(live.update('nope', () => {})).rejects.toThrow('No channel matches');
});
