const isPublic = ({ name, privacy, static: isStatic }) =>
  !name.startsWith('#') && !name.endsWith('Callback') && !privacy && !isStatic;

export default {
  globs: ['src/element/live-template-element.ts'],
  outdir: 'dist',
  litelement: true,
  packagejson: false,
  plugins: [
    {
      name: 'as-published',
      packageLinkPhase({ customElementsManifest: { modules } }) {
        const [module] = modules;
        const [element] = module.declarations;
        module.path = 'dist/lib/src/index.js';
        element.members = element.members.filter(isPublic);
        const declaration = { name: element.name, module: module.path };
        module.exports = [
          { kind: 'js', name: element.name, declaration },
          { kind: 'custom-element-definition', name: element.tagName, declaration },
        ];
      },
    },
  ],
};
