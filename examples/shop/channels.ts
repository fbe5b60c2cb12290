import { channel } from 'live-template-kit/server';

const HOME = '/examples/shop/';

const PRODUCTS = [
  { id: 'kettle', name: 'Copper kettle', price: 48, about: 'Holds 1.5 litres, and whistles in D.' },
  { id: 'teapot', name: 'Stoneware teapot', price: 32, about: 'Keeps four cups warm for an hour.' },
  { id: 'cups', name: 'Pair of cups', price: 18, about: 'Thin at the lip and heavy at the foot.' },
];
const find = (id: string) => PRODUCTS.find((product) => product.id === id);

export default {
  shop: channel({
    state: () => ({ page: 'list', productId: '', counts: {} as Record<string, number> }),
    navigate({ segments: [, , page, id] }, { state, setTitle, notFound, navigate }) {
      const product = page === 'products' ? find(id) : undefined;
      if (page === 'products' && !id) return navigate(HOME);
      state.page = !page ? 'list' : product ? 'product' : page === 'cart' ? 'cart' : 'missing';
      state.productId = product?.id ?? '';
      if (state.page === 'missing') notFound();
      setTitle(
        `${product?.name ?? { list: 'All things', cart: 'Cart', missing: 'Not found' }[state.page]} · Tea shop`,
      );
    },
    view({ state: { page, productId, counts } }) {
      const cart = Object.entries(counts).map(([id, count]) => ({ ...find(id)!, count }));
      const sum = (of: (line: (typeof cart)[0]) => number) => cart.reduce((all, line) => all + of(line), 0);
      return {
        page,
        products: page === 'list' ? PRODUCTS : [],
        product: find(productId),
        cart,
        items: sum(({ count }) => count),
        total: sum(({ count, price }) => count * price),
      };
    },
    events: {
      add({ id }, { state, navigate, reject }) {
        if (!find(id)) reject('There is no such product');
        state.counts[id] = (state.counts[id] ?? 0) + 1;
        navigate(`${HOME}cart`);
      },
      remove: ({ id }, { state }) => delete state.counts[id],
    },
  }),
};
