function answer = primetone_tones(url, x, sample_rate, k)
  % PRIMETONE_TONES  The k strongest tones of a real or complex vector, from a primetone server.
  %
  %   x = cos(2 * pi * 50.25 * (0:999) / 1000);
  %   answer = primetone_tones('http://127.0.0.1:8000', x, 1000, 3);
  %   [answer.tones.frequency]
  %
  % Octave's webwrite sends only forms, so curl carries the samples, in binary. Its options go
  % through a file, not the shell. A key is read from PRIMETONE_API_KEY.

  if isreal(x)
    [format, values] = deal('f64', x);
  else
    [format, values] = deal('cf64', [real(x(:)), imag(x(:))].');
  end
  [samples, options] = deal(tempname(), tempname());
  cleanup = onCleanup(@() delete(samples, options));

  file = fopen(samples, 'w', 'ieee-le');
  fwrite(file, values, 'double');
  fclose(file);

  rate = strrep(sprintf('%.17g', sample_rate), '+', '');
  file = fopen(options, 'w');
  fprintf(file, 'url = %s\n', jsonencode(sprintf('%s/v1/tones?k=%d&format=%s&sample_rate=%s', ...
                                                 url, k, format, rate)));
  fprintf(file, 'data-binary = %s\n', jsonencode(['@' samples]));
  fprintf(file, 'header = %s\n', jsonencode(['Authorization: Bearer ' getenv('PRIMETONE_API_KEY')]));
  fclose(file);

  [failed, text] = system(['curl --silent --show-error --config "' options '"']);
  if failed
    error('primetone:network', 'no answer from %s', url);
  end
  answer = jsondecode(text);
  if isfield(answer, 'detail')
    error('primetone:refused', '%s', answer.detail);
  end
end
