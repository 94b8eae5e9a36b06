export default (body) => body;
